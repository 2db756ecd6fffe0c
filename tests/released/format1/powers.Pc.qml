<qgis version="3.22" styleCategories="Symbology">
<pipe>
<rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1" nodataColor="" classificationMin="0.0020417379446695297" classificationMax="0.020417379446695295">
<rastershader>
<colorrampshader colorRampType="INTERPOLATED" classificationMode="2" clip="0" minimumValue="0.0020417379446695297" maximumValue="0.020417379446695295">
<item value="0.0020417379446695297" color="#000000" alpha="255" label="-26.9 dB"/>
<item value="0.0027227013080779127" color="#2e2002" alpha="255" label="-25.6 dB"/>
<item value="0.003630780547701014" color="#5d4105" alpha="255" label="-24.4 dB"/>
<item value="0.004841723675840994" color="#8b6107" alpha="255" label="-23.1 dB"/>
<item value="0.006456542290346556" color="#ba820a" alpha="255" label="-21.9 dB"/>
<item value="0.008609937521846007" color="#e8a20c" alpha="255" label="-20.6 dB"/>
<item value="0.01148153621496883" color="#efbc51" alpha="255" label="-19.4 dB"/>
<item value="0.015310874616820304" color="#f5d796" alpha="255" label="-18.1 dB"/>
<item value="0.020417379446695295" color="#fcf1db" alpha="255" label="-16.9 dB"/>
<rampLegendSettings useContinuousLegend="0"/>
</colorrampshader>
</rastershader>
</rasterrenderer>
</pipe>
<blendMode>0</blendMode>
</qgis>

<qgis version="3.22" styleCategories="Symbology">
<pipe>
<rasterrenderer type="singlebandpseudocolor" band="1" opacity="1" alphaBand="-1" nodataColor="" classificationMin="0.5623413251903491" classificationMax="5.623413251903491">
<rastershader>
<colorrampshader colorRampType="INTERPOLATED" classificationMode="2" clip="0" minimumValue="0.5623413251903491" maximumValue="5.623413251903491">
<item value="0.5623413251903491" color="#000000" alpha="255" label="-2.5 dB"/>
<item value="0.7498942093324559" color="#2d0a0a" alpha="255" label="-1.2 dB"/>
<item value="1.0" color="#5a1414" alpha="255" label="0.0 dB"/>
<item value="1.333521432163324" color="#861d1d" alpha="255" label="1.2 dB"/>
<item value="1.7782794100389228" color="#b32727" alpha="255" label="2.5 dB"/>
<item value="2.371373705661655" color="#e03131" alpha="255" label="3.8 dB"/>
<item value="3.1622776601683795" color="#e96b6b" alpha="255" label="5.0 dB"/>
<item value="4.216965034285822" color="#f2a6a6" alpha="255" label="6.2 dB"/>
<item value="5.623413251903491" color="#fae0e0" alpha="255" label="7.5 dB"/>
<rampLegendSettings useContinuousLegend="0"/>
</colorrampshader>
</rastershader>
</rasterrenderer>
</pipe>
<blendMode>0</blendMode>
</qgis>

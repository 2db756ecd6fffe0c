<qgis version="3.22" styleCategories="Symbology">
<pipe>
<rasterrenderer type="multibandcolor" redBand="1" greenBand="2" blueBand="3" alphaBand="4" opacity="1">
<redContrastEnhancement><minValue>0</minValue><maxValue>255</maxValue><algorithm>StretchToMinimumMaximum</algorithm></redContrastEnhancement>
<greenContrastEnhancement><minValue>0</minValue><maxValue>255</maxValue><algorithm>StretchToMinimumMaximum</algorithm></greenContrastEnhancement>
<blueContrastEnhancement><minValue>0</minValue><maxValue>255</maxValue><algorithm>StretchToMinimumMaximum</algorithm></blueContrastEnhancement>
</rasterrenderer>
<brightnesscontrast brightness="0" contrast="0" gamma="1"/>
</pipe>
<blendMode>0</blendMode>
</qgis>
